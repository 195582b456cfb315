"""An upload of any framework: moving it, saving it, and what is known of it."""
