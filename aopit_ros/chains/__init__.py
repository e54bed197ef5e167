"""The three paths from a tick of samples to an estimate: sound, IQ, and bare vectors."""
