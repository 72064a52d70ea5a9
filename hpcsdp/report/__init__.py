"""The advice as one HTML page that needs no network."""
