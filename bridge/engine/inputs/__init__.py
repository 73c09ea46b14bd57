"""The rules of each protocol: whose packet is this, and is it new?"""
