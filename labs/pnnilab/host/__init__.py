"""What a lab uses of the machine that it runs on. Start at `lab_record.py`.

That is a running lab's directory. The others run programs, make namespaces and count cores.
"""
