import { Injectable } from '@nestjs/common';
import type { BookSeatsDto } from './book-seats.dto.js';
import { PrismaService } from './prisma.service.js';
import { isSeatTaken } from './seat-taken.filter.js';

export interface Booking {
  guest: string;
  tickets: { seat: number }[];
}

const WITH_SEATS = { guest: true, tickets: { select: { seat: true }, orderBy: { seat: 'asc' } } } as const;

@Injectable()
export class BookingsService {
  constructor(private readonly prisma: PrismaService) {}

  list(): Promise<Booking[]> {
    return this.prisma.booking.findMany({ select: WITH_SEATS, orderBy: { id: 'asc' } });
  }

  async book({ guest, seats, extras }: BookSeatsDto): Promise<Booking> {
    const { id } = await this.prisma.booking.create({ data: { guest } });
    await this.issueTickets(id, seats);
    try {
      // A savepoint in the request's transaction. Whatever uses the client inside it takes part.
      await this.prisma.$transaction(() => this.issueTickets(id, extras));
    } catch (error) {
      if (!isSeatTaken(error)) throw error;
    }
    return this.prisma.booking.findUniqueOrThrow({ where: { id }, select: WITH_SEATS });
  }

  private async issueTickets(bookingId: number, seats: number[]): Promise<void> {
    for (const seat of seats.toSorted((one, other) => one - other)) {
      await this.prisma.ticket.create({ data: { seat, bookingId } });
    }
  }
}
