"""The compiled state of a switch, and the transition that moves it by one slot."""
