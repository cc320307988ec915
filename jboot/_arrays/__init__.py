"""The border with the caller's arrays, and the array tools that every layer shares."""
