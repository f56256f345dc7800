"""What a yearly risk needs beside a schedule: rates of losses, and a trace of frequency."""
