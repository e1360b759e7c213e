"""What a file or bag holds, for the inspect command."""
