"""What clients and the controller say to each other, over HTTP and in-band."""
