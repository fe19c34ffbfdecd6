"""The programs behind every measured value in the manual. Run them from the repository's root."""
