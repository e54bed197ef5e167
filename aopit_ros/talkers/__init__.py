"""Voices to talkers: what is speech, who speaks, and each finished utterance."""
