"""What earlier runs did. It may import `plan` and `system`."""
