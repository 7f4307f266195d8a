"""What is learnt from the errors of any model: how far the load falls from its forecast, and to which side."""
