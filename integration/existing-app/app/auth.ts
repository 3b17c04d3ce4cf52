import { Body, Controller, Injectable, Post, Req, UnauthorizedException, UseGuards } from '@nestjs/common';
import { AuthGuard, PassportSerializer, PassportStrategy } from '@nestjs/passport';
import { InjectRepository } from '@nestjs/typeorm';
import session from 'express-session';
import { Strategy } from 'passport-local';
import { Repository } from 'typeorm';
import { Account, Visitor } from './entities.js';

@Injectable()
export class LocalStrategy extends PassportStrategy(Strategy) {
  constructor(@InjectRepository(Account) private readonly accounts: Repository<Account>) {
    super({ usernameField: 'name' });
  }

  async validate(name: string, password: string) {
    const account = await this.accounts.findOneBy({ name, password });
    if (account) return account;
    await this.accounts.increment({ name }, 'failures', 1);
    throw new UnauthorizedException();
  }
}

@Injectable()
export class AccountSerializer extends PassportSerializer {
  serializeUser(account, done) {
    done(null, account.id);
  }

  deserializeUser(id, done) {
    Account.findOneBy({ id }).then((account) => done(null, account), done);
  }
}

@Injectable()
export class SessionStore extends session.Store {
  constructor(@InjectRepository(Visitor) private readonly visitors: Repository<Visitor>) {
    super();
  }

  get(id, done) {
    this.visitors.findOneBy({ id }).then((row) => done(null, row && JSON.parse(row.data)), done);
  }

  set(id, data, done) {
    this.visitors.save({ id, data: JSON.stringify(data) }).then(() => done(), done);
  }

  destroy(id, done) {
    this.visitors.delete({ id }).then(() => done(), done);
  }
}

@Injectable()
class LoginGuard extends AuthGuard('local') {
  async canActivate(context) {
    await super.canActivate(context);
    await this.logIn(context.switchToHttp().getRequest());
    return true;
  }
}

/** Lets in those who have logged in, and counts their calls. */
@Injectable()
export class UsageGuard {
  constructor(@InjectRepository(Account) private readonly accounts: Repository<Account>) {}

  async canActivate(context) {
    const { user } = context.switchToHttp().getRequest();
    if (!user) throw new UnauthorizedException();
    await this.accounts.increment({ id: user.id }, 'calls', 1);
    return true;
  }
}

@Controller()
export class AuthController {
  @Post('accounts')
  async register(@Body() { name, password }) {
    const { id } = await Account.create({ name, password }).save();
    return { id };
  }

  @Post('login')
  @UseGuards(LoginGuard)
  login(@Req() request) {
    return { name: request.user.name };
  }

  @Post('logout')
  async logout(@Req() request) {
    await new Promise((resolve, reject) => request.logout((error) => (error ? reject(error) : resolve(true))));
  }
}
