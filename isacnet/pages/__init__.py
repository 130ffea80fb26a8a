"""What people look at: tables of text, plots and HTML pages."""
