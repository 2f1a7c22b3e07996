"""Programs that decode a file with a native library, each in a process of its own under a memory cap.

A file of a few kilobytes can make such a library allocate gigabytes or crash, which must not end the service.
They import nothing else of ours, so that they start quickly. `app.formats.decoding` runs them.
"""
