"""What every room needs: checks, errors, text, files, stored documents and progress."""
