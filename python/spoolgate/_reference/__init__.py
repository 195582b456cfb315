"""What the gateway signs and sends, and the spool that it shares with the app."""
