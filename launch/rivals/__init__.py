"""The methods with no token that `compare` sets beside ours."""
