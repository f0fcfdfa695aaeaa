"""Each family recognises its problems, prepares arrays, builds the bound and offers results."""
