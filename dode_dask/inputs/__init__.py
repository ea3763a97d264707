"""From the files of a study to a network and clean day arrays."""
