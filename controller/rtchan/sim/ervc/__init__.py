"""The Efficient Reservation Virtual Circuit protocol of Varvarigos and Sharma, in virtual time."""
