"""What both doors share: typed options, configuration, rules and the run. Nothing here prints."""
