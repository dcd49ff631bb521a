"""Which files, and where each goes. It creates nothing, and may import `system`."""
