"""Messages, argument checks and the memory guard that every layer shares."""
