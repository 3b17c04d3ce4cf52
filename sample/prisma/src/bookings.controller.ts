import { Body, Controller, Get, Post, UseFilters, ValidationPipe } from '@nestjs/common';
import { BookSeatsDto } from './book-seats.dto.js';
import { type Booking, BookingsService } from './bookings.service.js';
import { SeatTakenFilter } from './seat-taken.filter.js';

@Controller('bookings')
@UseFilters(SeatTakenFilter)
export class BookingsController {
  constructor(private readonly bookings: BookingsService) {}

  @Get()
  list(): Promise<Booking[]> {
    return this.bookings.list();
  }

  @Post()
  book(@Body(new ValidationPipe({ transform: true })) request: BookSeatsDto): Promise<Booking> {
    return this.bookings.book(request);
  }
}
