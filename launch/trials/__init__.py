"""One trial of one method, ours or a rival's, in a study's world."""
