"""The live page: what it is sent, and the server that sends it."""
