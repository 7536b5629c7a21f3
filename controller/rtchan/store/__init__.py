"""What outlives the controller: channels, their history, and small named records."""
