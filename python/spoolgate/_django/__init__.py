"""Django's upload handler and upload type."""
