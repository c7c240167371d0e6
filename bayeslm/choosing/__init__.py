"""What a method chooses from the data when its caller leaves it unsaid."""
