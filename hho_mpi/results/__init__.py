"""What is read off a solution, and the files that hold it."""
