"""Every file that is read or written, and the plots."""
