"""What the commands do, as the functions that `parrve` exports."""
