"""The flow on simplices, in the formats that viewers read."""
