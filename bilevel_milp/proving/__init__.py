"""The search that writes a certificate. Nothing here is trusted: `replay` checks what it writes.

The search in floating point proposes each step, and only what holds exactly is written.
"""
