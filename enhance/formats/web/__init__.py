"""What `--web` asks of a picture: plain pixels, and an encoding that suits what they show."""
