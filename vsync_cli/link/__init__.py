"""The way between the two ends: the ssh command, frames, metering, pacing and time-outs."""
