"""What a problem is: the plant, its limits, its task and its grid."""
