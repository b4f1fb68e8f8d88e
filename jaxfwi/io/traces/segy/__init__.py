"""SEG-Y and Seismic Unix (SU) files. Byte positions count from 1, as in the standard.

ObsPy lays out the headers, whose fields go by its names, and decodes IBM floats. We find the traces, because ObsPy
believes each trace header's count of samples, refuses extended text headers, and reads a file only as a whole.
"""
