"""What the relay dispatcher takes each room to be. docs/method/rooms.md explains it."""
