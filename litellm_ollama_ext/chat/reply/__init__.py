"""What came back: lines become events, which are held back, checked and reported on."""
