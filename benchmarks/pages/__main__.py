"""Writes them all."""

from benchmarks.pages import manual_tables, pictures, tasks, walkthroughs

if __name__ == "__main__":
    manual_tables.publish()
    pictures.publish()
    tasks.publish()
    walkthroughs.publish()
