"""What a process says about itself: metrics, problems and resource use."""
