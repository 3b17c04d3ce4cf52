import { Body, Controller, Post, UnauthorizedException } from '@nestjs/common';
import { IsEmail, IsString } from 'class-validator';
import jwt from 'jsonwebtoken';
import { Transactions } from 'nest-execution/pg';
import { PrismaService } from '../database/prisma.service.js';
import { Settings } from '../settings.js';
import { Public } from './auth.guard.js';
import { isPassword } from './passwords.js';

class LoginDto {
  @IsEmail() email!: string;
  @IsString() password!: string;
}

@Public()
@Controller('login')
export class LoginController {
  constructor(
    private readonly settings: Settings,
    private readonly prisma: PrismaService,
    private readonly transactions: Transactions,
  ) {}

  @Post()
  async login(@Body() { email, password }: LoginDto): Promise<{ token: string }> {
    const user = await this.transactions.withoutTenant(() => this.prisma.user.findUnique({ where: { email } }));
    if (!(await isPassword(password, user?.passwordHash))) throw new UnauthorizedException();
    return { token: jwt.sign({}, this.settings.jwtSecret, { subject: email, expiresIn: '1h' }) };
  }
}
