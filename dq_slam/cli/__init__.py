"""The dq-slam command. Private: its commands and flags are the public part."""
