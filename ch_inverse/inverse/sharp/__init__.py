"""The law of motion of thin interfaces, by equation error in the sharp-interface limit."""
