"""`doctor`: checking the settings and the services."""
