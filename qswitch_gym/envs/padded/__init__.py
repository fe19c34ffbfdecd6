"""The copies of ``QuantumSwitch-Any-v0``, whose switches may all differ."""
