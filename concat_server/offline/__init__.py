"""Work on whole files: `render`, its picture, and the method that the paper compares with."""
