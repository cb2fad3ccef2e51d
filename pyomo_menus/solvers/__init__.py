"""One interface over every solver: a `Program` goes in and an `Answer` comes out."""
