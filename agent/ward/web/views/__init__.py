"""What a browser or a program gets at each route."""
