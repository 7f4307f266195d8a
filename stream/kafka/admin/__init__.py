"""What an operator does to a deployment: export, import and repair its state, forget a meter, and diagnose."""
