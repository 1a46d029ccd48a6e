"""The geometry of a level set: its signed distance, and the motion of its boundary."""
