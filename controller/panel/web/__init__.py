"""The panel's web server: addresses, logins and guards. It imports the rest of `panel`."""
