# The same VNF as an image, which could also bring libraries and data: `image: .` in place of `function`.
FROM rqsafe-vnf
COPY function.py /function.py
