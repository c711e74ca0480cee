"""What a user can say of a stream and its stages, as plain values that check their ranges."""
